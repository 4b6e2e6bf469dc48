"""The methods that turn one tweek into a distance and a height. `methods.py` lists them."""
