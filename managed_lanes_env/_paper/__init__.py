"""The model of Göçmen, Phillips and van Ryzin (2015): its scenario, and its compiled kernel."""
