# The defaults of a protocol are those of An et al., Magn Reson Med 2014;72:903.
sequence: press
