// The preset "time" in Stan: Jolly-Seber with one cluster, and every rate varying by year.
// States are summed out, histories enter by their sufficient statistics, and the all-zero rows are
// counted once. It takes a study with a survey in every year.
data {
  int<lower=3> T;
  int<lower=0> M;                  // all-zero rows
  vector[T] first;                 // animals first identified in each year
  vector[T] last;                  // and last
  vector[T] seen;
  array[T] int first_count;
  array[T] int last_count;
}
transformed data {
  real n = sum(first);
  vector[T] known = cumulative_sum(first) - cumulative_sum(last) + last;  // alive for certain
}
parameters {
  real<lower=0, upper=1> psi;
  real<lower=0, upper=1> p_mean;
  real phi_mean;
  real entry_first;
  real<lower=0> p_sd;
  real<lower=0> phi_sd;
  real<lower=0> entry_sd;
  real<lower=0> walk_sd;
  vector[T] p_raw;
  vector[T - 1] phi_raw;
  vector[T - 1] entry_raw;
  vector[T - 2] walk_raw;
}
transformed parameters {
  vector[T] p = inv_logit(logit(p_mean) + p_sd * (p_raw - mean(p_raw)));
  vector[T - 1] phi = inv_logit(phi_mean + phi_sd * (phi_raw - mean(phi_raw)));
  vector[T] beta = append_row(inv_logit(entry_first), inv_logit(-entry_first)
      * softmax(entry_sd * entry_raw + walk_sd * append_row(0, cumulative_sum(walk_raw))));
  vector[T] unseen;  // alive, and not identified before
  vector[T] never;   // not identified afterwards
  unseen[1] = beta[1];
  never[T] = 1;
  for (t in 1:(T - 1)) {
    unseen[t + 1] = beta[t + 1] + unseen[t] * (1 - p[t]) * phi[t];
    never[T - t] = 1 - phi[T - t] + phi[T - t] * (1 - p[T - t + 1]) * never[T - t + 1];
  }
}
model {
  p_mean ~ beta(2, 2);
  phi_mean ~ normal(2, 1.5);
  entry_first ~ normal(0, 1.5);
  p_sd ~ normal(0, 1.5);
  phi_sd ~ normal(0, 0.5);
  entry_sd ~ normal(0, 1);
  walk_sd ~ normal(0, 0.3);
  p_raw ~ std_normal();
  phi_raw ~ std_normal();
  entry_raw ~ std_normal();
  walk_raw ~ std_normal();
  target += dot_product(first, log(unseen)) + dot_product(last, log(never))
      + dot_product(seen, log(p)) + dot_product(known - seen, log1m(p))
      + dot_product((known - last)[1:(T - 1)], log(phi))
      + n * log(psi) + M * log1m(psi * dot_product(unseen, p));
}
generated quantities {
  vector[T] abundance = known;
  {
    vector[T] hidden = beta .* (1 - p) .* never;
    int number = binomial_rng(M, psi * sum(hidden) / (1 - psi * dot_product(unseen, p)));
    array[T] int entering = multinomial_rng(hidden / sum(hidden), number);
    int earlier = 0;
    int later = 0;
    for (t in 1:(T - 1)) {
      int s = T - t + 1;
      earlier = binomial_rng(earlier + first_count[s], 1 - beta[s] / unseen[s]);
      abundance[s - 1] += earlier;
    }
    for (t in 1:T) {
      later += entering[t];
      abundance[t] += later;
      if (t < T) {
        later = binomial_rng(later + last_count[t], 1 - (1 - phi[t]) / never[t]);
      }
    }
  }
}
