"""NAAG from the mean of many echo times (Zhang et al., Magn Reson Med 2011;66:307)."""
