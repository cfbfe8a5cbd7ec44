"""Judge a published derivation, claim by claim. `driver` reads as the list of the kinds of claim."""
