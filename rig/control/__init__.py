"""Controllers, waveforms and detectors: values in, values out, with no clock and no I/O."""
