"""The length-based Brownie model of Peatman et al. (2022)."""
