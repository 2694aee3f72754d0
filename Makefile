PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: book test pdf benchmark refresh reference clean

book: $(READY)
	$(BIN)/jupyter-book build . --all --warningiserror --keep-going

test: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/pytest -ra -n 2 --dist loadfile tests book

pdf: $(READY)
	$(BIN)/python -m tools.pdf

benchmark: $(READY)
	$(BIN)/python -m tools.benchmark

# Both take NOTEBOOKS="two_hop primer"; the default is all.
refresh: $(READY)
	$(BIN)/python -m tools.refresh $(NOTEBOOKS)
	$(BIN)/python -m tools.ledger

reference: $(READY)
	$(BIN)/python -m tools.reference $(NOTEBOOKS)
	$(BIN)/python -m tools.ledger

clean:
	rm -rf _build

$(READY): requirements.txt pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements.txt -e ".[book,dask,test]"
	touch $@
