"""The one-call functions. They check their arguments, hand them down, and warn."""
