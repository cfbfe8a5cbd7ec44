"""Expression trees: how they are parsed, folded, evaluated and cut into bands of levels."""
