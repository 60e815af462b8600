\name{rs_read}
\alias{rs_read}
\alias{rs_example}
\alias{m_array}
\alias{goodness_of_fit}
\title{Read sightings or capture histories}
\description{
\code{rs_read} finds the layout and the columns from the content. \code{rs_example} gives a
simulated study. \code{goodness_of_fit} gives the tests of U-CARE.
}
\usage{
rs_read(source, ...)
rs_example()
m_array(histories)
goodness_of_fit(histories)
}
\arguments{
\item{source}{A data frame (a log with a row for each sighting, a table of 0 and 1, or RMark's
  \code{ch}), a matrix with animals and occasions as its dimnames, a vector of history strings,
  or the name of a text file, workbook or \file{.inp} file. Several logs go in a list.}
\item{...}{Named options. The usual ones are \code{id_column}, \code{date_column},
  \code{season} (such as \code{"05-01:10-31"}), \code{min_quality}, \code{groups},
  \code{site_column}, \code{first_year}, \code{intervals} and \code{pool}; and \code{animals},
  \code{deaths} and \code{survey_days}, which take data frames or files.}
\item{histories}{What \code{rs_read} returns.}
}
\details{
\code{NA} of any type is an empty cell. A factor is read by its labels, and a time by the clock
of its own time zone, as R prints it.
}
\value{Histories, of class \code{rs_histories}; or a data frame.}
\examples{
\dontrun{
histories <- rs_read("azores-fkw")
m_array(histories)
}
}
