"""Signal processing: filters, phasors, fault timing and calibration. No fault location here."""
