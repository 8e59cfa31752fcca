"""Images as sparse sums of shifted atoms (Tošić et al. 2010): coding, learning and reconstruction."""
