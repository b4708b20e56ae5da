"""The intruders, a file each. `attack.run` lists them."""
