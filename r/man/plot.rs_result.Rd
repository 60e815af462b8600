\name{plot.rs_result}
\alias{plot.rs_result}
\alias{print.rs_result}
\alias{summary.rs_result}
\alias{summary.rs_projection}
\alias{as.data.frame.rs_projection}
\alias{as_draws_df.rs_result}
\alias{rs_save}
\alias{rs_load}
\title{Show and keep results}
\description{
\code{plot} draws the report's figures, as images. \code{summary} gives what
\file{summary.json} holds, as a list. \code{as.data.frame} gives a projection year by year.
\code{posterior::as_draws_df} gives a fit's draws, named as in \code{abundance[all,1992]}.

\code{saveRDS} and \code{save} keep any result whole. \code{rs_save} and \code{rs_load} exchange
fits with Python and the command line.
}
\usage{
\method{plot}{rs_result}(x, y = NULL, ...)
\method{summary}{rs_result}(object, ...)
\method{summary}{rs_projection}(object, scenario = 1, ...)
rs_save(fit, path)
rs_load(path)
}
\arguments{
\item{x, object}{Histories, a fit or a projection.}
\item{y}{The figure, such as \code{"survival"}, \code{"detection"}, \code{"traces"} or
  \code{"quasi_extinction"}. An unknown name lists them all.}
\item{...}{Named options of the figure, such as \code{group}.}
\item{scenario}{The name or number of a scenario.}
\item{fit}{What \code{\link{rs_fit}} or \code{\link{rs_calving}} returns.}
\item{path}{A netCDF file. \code{rs_load} also takes a folder of results.}
}
