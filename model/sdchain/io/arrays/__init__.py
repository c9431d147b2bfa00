"""Binary files of arrays: NumPy, MATLAB and SigMF."""
