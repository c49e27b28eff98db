"""The science: gadgets and the array functions behind them. No socket, MRD or plot."""
