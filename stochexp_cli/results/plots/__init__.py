"""Pictures. These modules import matplotlib, so they are loaded only for `--plot`."""
