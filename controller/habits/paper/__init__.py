"""The model of driving in section 2 of Iversen, Morales and Madsen (2014), and how it is fitted."""
