# A front for make.py, which holds the logic. `make help` lists the targets.
PYTHON ?= python3

PLAIN := book html pdf install quick test smoke lowest benchmark clean
# These take NOTEBOOKS="two_hop primer"; the default is all.
CHOSEN := modules refresh reference

.PHONY: $(PLAIN) $(CHOSEN) help
.NOTPARALLEL:
.DEFAULT_GOAL := book

$(PLAIN):
	$(PYTHON) make.py $@

$(CHOSEN):
	$(PYTHON) make.py $@ $(NOTEBOOKS)

help:
	@$(PYTHON) make.py --help
