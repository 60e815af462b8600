\name{rs_fit}
\alias{rs_fit}
\alias{rs_calving}
\alias{rs_compare}
\alias{with_marked_share}
\title{Fit and compare models}
\description{
\code{rs_fit} estimates abundance, survival and recruitment. \code{rs_calving} estimates the
calving interval and the age at first birth. \code{rs_compare} ranks fits of the same data by
cross-validation. \code{with_marked_share} adds the group \code{"total"}, which counts unmarked
animals too.
}
\usage{
rs_fit(histories, model = "field", detection = NULL, survival = NULL, away = NULL,
       seed = NULL, ...)
rs_calving(histories, last_age = NULL, seed = NULL, ...)
rs_compare(...)
with_marked_share(fit, ...)
}
\arguments{
\item{histories}{What \code{\link{rs_read}} returns.}
\item{model}{A preset, such as \code{"constant"}, \code{"time"}, \code{"robust"} or
  \code{"ages"}, or a model file.}
\item{detection, survival, away}{One-sided formulas in the notation of lme4, such as
  \code{~ effort + (1 | school:year)}. Their terms add to the preset's own.}
\item{seed}{The same seed gives the same fit. \code{set.seed} has no effect.}
\item{last_age}{The greatest age at which females calve, if they stop.}
\item{fit}{What \code{rs_fit} returns.}
\item{...}{For fitting, named options such as \code{chains}, \code{draws}, \code{tune},
  \code{target_accept}, \code{cores} and \code{progress}; \code{rs_fit} also takes
  \code{by_group}, and data frames as \code{detection_covariates} and
  \code{survival_covariates}. For \code{rs_compare}, fits or a list of them. For
  \code{with_marked_share}, the counts \code{marked} and \code{unmarked}, or an \code{estimate}
  and its \code{se}.}
}
\value{A fit, of class \code{rs_fit} or \code{rs_calving}. \code{rs_compare} gives a data frame
with the best fit first.}
\seealso{\code{\link{abundance}}, \code{\link{concerns}}, \code{\link{plot.rs_result}}}
\examples{
\dontrun{
fit <- rs_fit(rs_example(), seed = 1)
rs_compare(fit, constant = rs_fit(rs_example(), "constant", seed = 1))
}
}
