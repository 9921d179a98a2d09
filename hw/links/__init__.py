"""The wires that devices hang on."""
