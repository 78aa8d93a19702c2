"""From scenarios to stored results: workers, progress and the output folder."""
