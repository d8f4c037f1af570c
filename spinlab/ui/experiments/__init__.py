"""The app's Experiments page: a visitor's draft, its shared runs, their plots, and one shot in the lab."""
