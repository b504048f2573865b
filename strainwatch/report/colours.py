"""Okabe and Ito's colours, which stay apart for colour-blind readers; lines differ in dashes too."""

BLUE, SKY, ORANGE, RED, PURPLE = "#0072b2", "#56b4e9", "#e69f00", "#d55e00", "#cc79a7"
INK, GREY, PALE_GREY, PALE_BLUE, GRID = "#1f2933", "#616e7c", "#d9dde2", "#c4e1f4", "#e9ecef"
