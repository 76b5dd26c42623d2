"""The named colours. The page has the same shades in ui/static/dom.js, and some for dark themes."""

# Okabe and Ito's colour-blind-safe set, then four of Paul Tol's.
CYCLE = ("blue", "orange", "green", "purple", "red", "sky", "wine", "olive", "teal", "indigo")

COLORS = {
    "blue": "#0072B2",
    "orange": "#E69F00",
    "green": "#009E73",
    "purple": "#CC79A7",
    "red": "#D55E00",
    "sky": "#56B4E9",
    "wine": "#882255",
    "olive": "#999933",
    "teal": "#44AA99",
    "indigo": "#332288",
    "grey": "#80868C",
    "ink": "#22303A",
    "white": "#FFFFFF",
    "black": "#111111",
}

PALETTES = {
    "viridis": ["#440154", "#414487", "#2A788E", "#22A884", "#7AD151", "#FDE725"],
    "blues": ["#FFFFFF", "#C6DBEF", "#6BAED6", "#2171B5", "#08306B"],
    "diverging": ["#3F93CF", "#A5CDE8", "#F7F7F7", "#F5BE96", "#E5772B"],
}
