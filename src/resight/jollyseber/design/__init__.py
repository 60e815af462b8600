"""A model joined to one study: its strata, its terms and their data. Nothing here needs PyMC."""
