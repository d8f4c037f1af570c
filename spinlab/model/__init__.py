"""The laboratory: species, units and the param model that turns them into a Problem."""
