"""JPRESS and its covariance spectrum (Iqbal et al., NMR Biomed 2017;30:e3732)."""
