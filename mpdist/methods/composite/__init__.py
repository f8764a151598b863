"""Methods for sums of terms: Composite Mirror Prox, PAPC and Semi-Proximal Mirror-Prox."""
