\name{rs_project}
\alias{rs_project}
\alias{rs_report}
\title{Project a population, and write the report}
\description{
\code{rs_project} gives the risk of decline under one or more scenarios. \code{rs_report} writes
one HTML file that works offline.
}
\usage{
rs_project(fit = NULL, scenario = NULL, calving = NULL, seed = NULL, ...)
rs_report(fit, path = "report.html", projection = NULL)
}
\arguments{
\item{fit}{What \code{\link{rs_fit}} returns. \code{rs_project} also takes a data frame of draws
  made elsewhere, or nothing if the scenario states all its rates.}
\item{scenario}{A scenario file, a shipped one such as \code{"bycatch"}, or a list of the same
  settings. By default the rates carry on unchanged.}
\item{calving}{What \code{\link{rs_calving}} returns, for the scenario \code{"life-cycle"}.}
\item{seed}{The same seed gives the same projection.}
\item{...}{\code{years}, \code{runs}, \code{group}, \code{pbr} and \code{takes}, which replace
  the scenario's.}
\item{path}{The file to write.}
\item{projection}{What \code{rs_project} returns.}
}
\value{A projection, of class \code{rs_projection}; or, invisibly, \code{path}.}
\examples{
\dontrun{
risk <- rs_project(fit, list(removals = list(list(number = 2))), years = 30)
summary(risk)$p_decline
rs_report(fit, "report.html", risk)
}
}
