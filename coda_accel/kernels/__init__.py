"""The mathematics, written once on the array API: arrays in, arrays out."""
