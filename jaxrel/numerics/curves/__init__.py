"""Smooth distributions tabulated in log time, and their convolution by direct quadrature."""
