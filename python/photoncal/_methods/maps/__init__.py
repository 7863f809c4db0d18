"""Each pixel's offset, read noise and gain: "Method" in docs/maps.md."""
