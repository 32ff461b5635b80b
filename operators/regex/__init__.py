"""Regular expressions with the answer of ``re``, by whichever variant is fastest."""
