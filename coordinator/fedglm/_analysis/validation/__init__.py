"""How well a saved model predicts on a federation's rows."""
