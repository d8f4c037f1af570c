"""The physics: arrays in, arrays out. Nothing here knows of param, files or plots."""
