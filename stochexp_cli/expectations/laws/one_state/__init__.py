"""The law of one state on its whole interval, from its scale and speed."""
