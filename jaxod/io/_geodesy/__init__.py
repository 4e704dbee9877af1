"""The formats of the ILRS, the IGS and the IERS."""
