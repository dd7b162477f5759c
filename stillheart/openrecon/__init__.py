"""The package that a Siemens scanner installs to run Stillheart on its own computer."""
