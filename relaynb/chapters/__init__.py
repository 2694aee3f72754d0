"""One folder for each paper, which holds all of its code."""

# To add a paper, list the name of its folder and of its notebook here.
PAPERS = (
    "two_hop",
    "multi_hop",
    "multi_relay",
    "cross_relation",
    "two_path",
)
