"""The published method: Heintzmann, Relich, Nieuwenhuizen, Lidke and Rieger, arXiv:1611.05654."""
