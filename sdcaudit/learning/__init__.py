"""The learners that the intruders share: predictors made from columns, discriminant analysis, trees and mixtures."""
