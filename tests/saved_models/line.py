"""A trend model for the fixtures, whose pickle does not depend on scikit-learn's version."""

import numpy as np


class Line:
    def get_params(self, deep=True):
        return {}

    def set_params(self):
        return self

    def fit(self, X, y):
        self.coefficients_ = np.polyfit(X.iloc[:, 0], y, 1)
        return self

    def predict(self, X):
        return np.polyval(self.coefficients_, X.iloc[:, 0])
