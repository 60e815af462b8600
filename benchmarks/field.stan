// The default model, "field", in Stan, for a study with a survey in every year and no known deaths.
// Clusters, states and psi are summed out. An identification shows that an animal is here, so a
// history is a product of segments, each computed once for all animals. Components 1 to C are the
// detection clusters, and component C + 1 holds the visitors.
functions {
  // The scale on which resight samples its SDs and the visitors' ratio.
  real softplus_jacobian(real u, int power) {
    real root = log1p_exp(3.5 * (1 + u)) / 7;
    jacobian += log_inv_logit(3.5 * (1 + u)) + (power - 1) * log(root);
    return root ^ power;
  }
  // A cosine basis of effects that sum to zero. A random walk is independent in it too.
  matrix cosines(int n) {
    return sqrt(2.0 / n)
           * cos(pi() / n * linspaced_vector(n, 0.5, n - 0.5) * linspaced_row_vector(n - 1, 1, n - 1));
  }
  array[] int share_rng(int n, vector weights) {
    return n == 0 ? zeros_int_array(rows(weights)) : multinomial_rng(weights / sum(weights), n);
  }
  // Alive and not identified before each occasion: rows 1 to T here, and T + 1 to 2T away.
  matrix forward(matrix entry, matrix p, matrix phi, row_vector leave, real back) {
    int T = rows(p);
    matrix[T, cols(p)] here = diag_post_multiply(entry, back ./ (leave + back));
    matrix[T, cols(p)] away = entry - here;
    for (t in 2:T) {
      row_vector[cols(p)] missed = here[t - 1] .* (1 - p[t - 1]);
      row_vector[cols(p)] leaving = missed .* leave - away[t - 1] * back;
      here[t] += phi[t - 1] .* (missed - leaving);
      away[t] += phi[t - 1] .* (away[t - 1] + leaving);
    }
    return append_row(here, away);
  }
  // Never identified after each occasion, in the same rows.
  matrix backward(matrix p, matrix phi, row_vector leave, real back) {
    int T = rows(p);
    matrix[T, cols(p)] here = rep_matrix(1, T, cols(p));
    matrix[T, cols(p)] away = here;
    for (s in 1:(T - 1)) {
      int t = T - s;
      row_vector[cols(p)] lost = 1 - (1 - p[t + 1]) .* here[t + 1];
      row_vector[cols(p)] gap = lost - (1 - away[t + 1]);
      here[t] = 1 - phi[t] .* (lost - leave .* gap);
      away[t] = 1 - phi[t] .* (lost - (1 - back) * gap);
    }
    return append_row(here, away);
  }
  // First identified at t; never again after t; and next identified 1, 2, ... years after t.
  matrix segments(matrix first, matrix never, matrix p, matrix phi, row_vector leave, real back,
                  int longest) {
    int T = rows(p);
    int K = cols(p);
    matrix[2 * T + longest * T - (longest * (longest + 1)) %/% 2, K] found;
    matrix[T, K] here = rep_matrix(1, T, K);
    matrix[T, K] away = rep_matrix(0, T, K);
    int filled = 2 * T;
    found[1:filled] = append_row(first, never);
    for (lag in 1:longest) {
      int n = T - lag;
      matrix[n, K] leaving = diag_post_multiply(here[1:n], leave) - away[1:n] * back;
      matrix[n, K] there = phi[lag:] .* (here[1:n] - leaving);
      matrix[n, K] seen = there .* p[(lag + 1):];
      away[1:n] = phi[lag:] .* (away[1:n] + leaving);
      here[1:n] = there - seen;
      found[(filled + 1):(filled + n)] = seen;
      filled += n;
    }
    return found;
  }
  // Histories x components.
  matrix chances(matrix found, array[] int used, vector ones, array[] int column, array[] int start) {
    matrix[size(used), cols(found)] logs = log(found[used] + 1e-300);
    matrix[size(start) - 1, cols(found)] total;
    for (k in 1:cols(found)) {
      total[:, k] = csr_matrix_times_vector(size(start) - 1, size(used), ones, column, start, logs[:, k]);
    }
    return exp(total);
  }
}
data {
  int<lower=3> T;
  int<lower=1> U;                        // distinct histories
  array[U, T] int<lower=0, upper=1> y;
  array[U] int<lower=1> animals;         // that have each
  int<lower=0> M;                        // all-zero rows
  real<lower=1> c_hat;
  int<lower=0, upper=1> stays;           // whether visitors may stay
}
transformed data {
  int C = 7;
  int K = C + 1;
  int n = sum(animals);
  vector[U] count = to_vector(animals);
  array[U] int first;
  array[U] int last;
  int longest = 1;
  array[U + 1] int start = rep_array(1, U + 1);
  array[sum(to_array_1d(y)) + U] int column;
  vector[T] known = rep_vector(1e-9, T);  // animals identified both before and after
  real between = 0;                       // and their identifications then
  for (u in 1:U) {
    int at = start[u];
    last[u] = 0;
    for (t in 1:T) {
      if (y[u, t]) {
        int lag = t - last[u];
        if (last[u] == 0) {
          first[u] = t;
          column[at] = t;
        } else {
          column[at] = 2 * T + (lag - 1) * T - (lag * (lag - 1)) %/% 2 + last[u];
          longest = max(longest, lag);
        }
        last[u] = t;
        at += 1;
      }
    }
    column[at] = T + last[u];
    start[u + 1] = at + 1;
    for (t in (first[u] + 1):(last[u] - 1)) {
      known[t] += animals[u];
      between += animals[u] * y[u, t];
    }
  }
  real floor_ = sum(known) >= 20 ? 0.2 * between / sum(known) : 0;

  // Only the segments that occur have their logarithms taken.
  array[max(column)] int place = zeros_int_array(max(column));
  place[column] = ones_int_array(size(column));
  array[sum(place)] int used;
  place = cumulative_sum(place);
  used[place[column]] = column;
  column = place[column];
  vector[size(column)] ones = ones_vector(size(column));

  // Detection's year effects have a weighted mean of zero. Each is set against better-known years,
  // and sampled nearly as it is where the data fix it.
  matrix[T, T - 1] contrasts = rep_matrix(0, T, T - 1);
  array[T] int order = sort_indices_desc(known);
  for (k in 1:(T - 1)) {
    contrasts[order[1:k], k] = rep_vector(inv_sqrt(k * (k + 1.0)), k);
    contrasts[order[k + 1], k] = -k * inv_sqrt(k * (k + 1.0));
  }
  contrasts -= rep_matrix(known' * contrasts / sum(known), T);
  vector[T - 1] information = 0.2 * square(contrasts)' * known;
  matrix[T - 1, T - 2] basis = cosines(T - 1);
  vector[T - 2] walk = inv(2 - 2 * cos(pi() / (T - 1) * linspaced_vector(T - 2, 1, T - 2)));
}
parameters {
  vector[9] positive;
  vector<lower=0, upper=1>[C - 1] stick;  // the square root of the share that each cluster leaves
  row_vector<lower=0, upper=1>[C] p_level;
  vector[T - 1] p_year;
  real phi_overall;
  row_vector[C] phi_cluster;
  vector[T - 2] phi_year;
  real at_start;
  row_vector[C] at_start_cluster;
  vector[T - 2] entry_year;
  matrix[T - 1, C] entry_cluster;
  real<lower=0, upper=1> leave;
  real<lower=0, upper=1> back;
  vector[T] visitor_year;
  vector<lower=0, upper=1>[2 * stays] visit;  // their detection, and their stay as a share of its cap
}
transformed parameters {
  real p_year_sd = softplus_jacobian(positive[1], 1);
  real phi_cluster_sd = softplus_jacobian(positive[2], 1);
  real phi_year_sd = softplus_jacobian(positive[3], 1);
  real at_start_sd = softplus_jacobian(positive[4], 1);
  real entry_year_sd = softplus_jacobian(positive[5], 1);
  real entry_walk_sd = softplus_jacobian(positive[6], 1);
  real entry_cluster_sd = softplus_jacobian(positive[7], 1);
  real visitor_ratio = softplus_jacobian(positive[8], 2);
  real visitor_sd = softplus_jacobian(positive[9], 1);
  row_vector[K] leaves = append_col(rep_row_vector(leave, C), 0);
  matrix[T, K] p;
  matrix[T - 1, K] phi;
  matrix[T, K] entry;  // for each member that ever lives
  real phi_centre;
  {
    vector[C] left = exp(append_row(0, 2 * cumulative_sum(log(stick))));
    row_vector[C] w = (left - append_row(left[2:], 0))';
    row_vector[K] level = append_col(floor_ + (1 - floor_) * p_level, stays ? visit[1] : 0.5);
    vector[T] years = contrasts * (p_year * p_year_sd ./ sqrt(1 + information * square(p_year_sd)));
    p = inv_logit(rep_matrix(logit(level), T) + rep_matrix(years, K));

    phi_centre = phi_overall - phi_cluster_sd * dot_product(w, phi_cluster);
    phi[:, 1:C] = inv_logit(rep_matrix(phi_centre + phi_cluster_sd * phi_cluster, T - 1)
                            + rep_matrix(basis * (phi_year_sd * phi_year), C));
    real stay = stays ? 0.7 * inv_logit(phi_overall) * visit[2] : 0;
    phi[:, K] = rep_vector(stay, T - 1);

    vector[T - 2] spread = sqrt(square(entry_year_sd) + square(entry_walk_sd) * walk);
    matrix[T - 1, C] later = exp(rep_matrix(basis * (spread .* entry_year), C)
                                 + entry_cluster_sd * entry_cluster);
    row_vector[C] founders = w .* inv_logit(at_start + at_start_sd * at_start_cluster);
    entry[:, 1:C] = append_row(founders,
        diag_post_multiply(later, (w - founders) ./ (ones_row_vector(T - 1) * later)));

    matrix[T, C] alive = entry[:, 1:C];
    for (t in 2:T) {
      alive[t] += alive[t - 1] .* phi[t - 1, 1:C];
    }
    entry[:, K] = visitor_ratio * back / (leave + back) * exp(visitor_sd * visitor_year)
                  .* rows_dot_product(alive, p[:, 1:C]) ./ p[:, K]
                  .* append_row(1, rep_vector(1 - stay, T - 1));
  }
}
model {
  matrix[T, K] new_ = forward(entry, p, phi, leaves, back)[1:T] .* p;
  matrix[T, K] never = backward(p, phi, leaves, back)[1:T];
  matrix[U, K] each = chances(segments(new_, never, p, phi, leaves, back, longest),
                              used, ones, column, start);
  real kinds = 1 + sum(new_[:, K]);  // a real row is a member, or a visitor that was identified
  real identified = sum(new_) / kinds;
  target += (dot_product(count, log(each * ones_vector(K))) - n * log(kinds)
             - (n + 1) * log(identified) + beta_lcdf(identified | n + 1, M + 1)) / c_hat;

  p_level ~ beta(2, 2);
  p_year_sd ~ normal(0, 1.5);
  p_year ~ normal(0, sqrt(1 + information * square(p_year_sd)));
  phi_centre ~ normal(2, 1.5);  // a shift of phi_overall, so it needs no Jacobian
  phi_cluster_sd ~ normal(0, 0.5);
  phi_year_sd ~ normal(0, 0.5);
  phi_cluster ~ std_normal();
  phi_year ~ std_normal();
  at_start ~ normal(0, 1.5);
  at_start_sd ~ std_normal();
  at_start_cluster ~ std_normal();
  entry_year_sd ~ std_normal();
  entry_walk_sd ~ normal(0, 0.3);
  entry_cluster_sd ~ normal(0, 0.5);
  entry_year ~ std_normal();
  to_vector(entry_cluster) ~ std_normal();
  leave ~ beta(1, 5);
  back ~ beta(4, 6);
  visitor_ratio ~ gamma(0.5, 1);
  visitor_sd ~ normal(0, 0.5);
  visitor_year ~ std_normal();
  visit ~ beta(1, 2);
}
generated quantities {
  vector[T] abundance = zeros_vector(T);
  {
    matrix[2 * T, K] unseen = forward(entry, p, phi, leaves, back);
    matrix[2 * T, K] never = backward(p, phi, leaves, back);
    matrix[T, K] new_ = unseen[1:T] .* p;
    matrix[U, K] each = chances(segments(new_, never[1:T], p, phi, leaves, back, longest),
                                used, ones, column, start);
    array[T, C] int firsts = rep_array(0, T, C);
    array[T, C] int lasts = firsts;
    for (u in 1:U) {
      array[K] int within = share_rng(animals[u], each[u]');
      abundance[first[u]:last[u]] += animals[u] - within[K];
      for (c in 1:C) {
        firsts[first[u], c] += within[c];
        lasts[last[u], c] += within[c];
      }
    }

    // The members never identified, by where and when they entered.
    real q = leave / (leave + back);
    real kinds = 1 + sum(new_[:, K]);
    real x = sum(new_) / kinds;
    real psi = inv_inc_beta(n + 1, M + 1, uniform_rng(0, 1) * beta_cdf(x | n + 1, M + 1)) / x;
    vector[2 * T * C] hidden = to_vector(append_row((1 - q) * entry .* (1 - p), q * entry)[:, 1:C]
                                         .* never[:, 1:C]);
    array[2 * T * C] int entering
        = share_rng(binomial_rng(M, psi * sum(hidden) / kinds / (1 - psi * x)), hidden);

    for (c in 1:C) {
      int here = 0;
      int away = 0;
      for (s in 1:(T - 1)) {  // back from each first identification to the entry
        int t = T - s;
        real missed = unseen[t, c] * (1 - p[t, c]) * phi[t, c];
        real absent = unseen[T + t, c] * phi[t, c];
        array[3] int a = share_rng(here + firsts[t + 1, c],
            [missed * (1 - leave), absent * back, entry[t + 1, c] * (1 - q)]');
        array[3] int b = share_rng(away, [missed * leave, absent * (1 - back), entry[t + 1, c] * q]');
        here = a[1] + b[1];
        away = a[2] + b[2];
        abundance[t] += here + away;
      }
      here = 0;
      away = 0;
      for (t in 1:T) {  // on from each last identification, or unseen entry, to the death
        here += entering[2 * T * (c - 1) + t];
        away += entering[2 * T * (c - 1) + T + t];
        abundance[t] += here + away;
        if (t < T) {
          real missed = phi[t, c] * (1 - p[t + 1, c]) * never[t + 1, c];
          real absent = phi[t, c] * never[T + t + 1, c];
          array[3] int a = share_rng(here + lasts[t, c],
              [missed * (1 - leave), absent * leave, 1 - phi[t, c]]');
          array[3] int b = share_rng(away, [missed * back, absent * (1 - back), 1 - phi[t, c]]');
          here = a[1] + b[1];
          away = a[2] + b[2];
        }
      }
    }
  }
}
