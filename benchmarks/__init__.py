"""Speed and memory, as ratios within one run: `python noxfile.py -s bench`."""
