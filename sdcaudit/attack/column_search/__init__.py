"""The search for any function of the released columns that is nearly constant inside PSUs."""
