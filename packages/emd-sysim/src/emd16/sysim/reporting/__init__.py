"""Pages for stored results. Nothing here simulates, or imports a plug-in."""
