\name{abundance}
\alias{abundance}
\alias{rates}
\alias{averages}
\alias{trend}
\alias{visitors}
\alias{movement}
\alias{effects.rs_fit}
\alias{lagged_identification}
\alias{survival_by_age}
\alias{animals}
\alias{parameters}
\alias{checks}
\title{The tables of a fit}
\description{
Medians with 95\% and 75\% highest-density intervals. \code{rates} has yearly survival, detection
and recruitment, or the rates of a calving fit. \code{movement} has the moves between sites,
\code{effects} what each term of a formula does to a rate, and
\code{checks} the posterior predictive checks.
}
\usage{
abundance(fit, group = NULL, ...)
rates(fit, ...)
averages(fit, group = NULL, ...)
trend(fit, first = NULL, last = NULL, ...)
visitors(fit)
movement(fit)
\method{effects}{rs_fit}(object, ...)
lagged_identification(fit)
survival_by_age(fit)
animals(fit)
parameters(fit)
checks(fit)
}
\arguments{
\item{fit, object}{What \code{\link{rs_fit}} returns.}
\item{group}{One group, such as \code{"all"} or \code{"resident"}; by default each.}
\item{first, last}{Two occasions; by default the second and the last but one.}
\item{...}{Named options: \code{group}; or for a calving fit \code{by}, which is \code{"wait"},
  \code{"year"} or \code{"age"}.}
}
\value{A plain data frame.}
