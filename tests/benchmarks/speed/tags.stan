// The models in Stan. See workloads.arrays_of for the data; here indices count from 1.
functions {
  // The years (length and offset, time) spent in each class by each time.
  array[] matrix spent(data vector lengths, data vector offsets, data vector edges,
                       data row_vector times, real Linf, real K) {
    int S = rows(lengths) * rows(offsets);
    array[5] matrix[S, cols(times)] years;
    matrix[S, cols(times)] before = rep_matrix(0, S, cols(times));
    for (k in 1:4) {
      matrix[S, cols(times)] below;
      for (i in 1:rows(lengths)) for (n in 1:rows(offsets)) {
        real limit = Linf + offsets[n];
        real reach = lengths[i] >= edges[k] ? 0
                     : limit > edges[k] ? log((limit - lengths[i]) / (limit - edges[k])) / K : 1e3;
        for (j in 1:cols(times))
          below[(n - 1) * rows(lengths) + i, j] = reach < times[j] ? reach : times[j];
      }
      years[k] = below - before;
      before = below;
    }
    years[5] = rep_matrix(times, S) - before;
    return years;
  }

  matrix transition(data vector lengths, data real years, data real Linf_sd, real Linf, real K) {
    int N = rows(lengths);
    real kept = exp(-K * years);
    real v = square(Linf_sd) * tanh(K / 2) * (1 - square(kept));
    vector[N] m = log1p_exp(Linf - lengths) * (1 - kept);
    vector[N] s = sqrt(log(1.01 + v / (square(m) + v / 4)));
    vector[N] centre = log(m) - square(s) / 2;
    matrix[N, N] moves = rep_matrix(0, N, N);
    for (i in 1:N) {
      real last_short = 0;
      real last_below = 0;
      for (j in i + 1:N) {
        real gap = lengths[j] - lengths[i];
        real z = (log(gap) - centre[i]) / s[i];
        real shortfall = gap * Phi(z) - m[i] * Phi(z - s[i]);
        real below = (shortfall - last_short) / (lengths[j] - lengths[j - 1]);
        moves[i, j - 1] = below - last_below;
        last_short = shortfall;
        last_below = below;
      }
      moves[i, N] = 1 - last_below;
    }
    return moves;
  }

  // For each path: survival at the early times, then the chances of capture after mixing.
  matrix follow(array[] matrix years, data vector shares, data array[] int owner, vector M,
                matrix F, data int Q) {
    int P = size(owner);
    int S = rows(years[1]);
    int H = cols(years[1]) - Q - 1;
    array[S] int whose;
    for (s in 1:S) whose[s] = owner[(s - 1) % P + 1];
    matrix[S, Q + 1] hazard = M[1] * years[1][, 1:Q + 1];
    for (k in 2:5) hazard += M[k] * years[k][, 1:Q + 1];
    matrix[S, Q + 1] alive = exp(-hazard);
    vector[S] entering = alive[, Q + 1];
    matrix[S, H] caught = rep_matrix(0, S, H);
    for (k in 1:5) {
      vector[rows(F)] Z = M[k] + F[, k];
      matrix[S, H] left = exp(diag_pre_multiply(
          (-Z)[whose], years[k][, Q + 2:] - rep_matrix(years[k][, Q + 1], H)));
      caught += diag_pre_multiply(entering .* (F[, k] ./ Z)[whose], 1 - left);
      entering .*= left[, H];
    }
    matrix[P, Q + H] sums = to_matrix(rep_vector(0, P * (Q + H)), P, Q + H);
    matrix[S, Q + H] both = append_col(alive[, 1:Q], caught);
    for (n in 1:rows(shares)) sums += shares[n] * both[(n - 1) * P + 1:n * P];
    return append_col(sums[, 1:Q + 1], sums[, Q + 2:] - sums[, Q + 1:Q + H - 1]);
  }

  // For each unit: the hazard during mixing, then the chances of capture after it.
  matrix project(array[] matrix years, matrix first, matrix whole, data matrix start,
                 data array[,] int stratum, vector M, matrix F) {
    int N = cols(start);
    int U = rows(start);
    matrix[rows(F), N] alive = rep_matrix(1, rows(F), N);
    matrix[rows(F), N] taken = rep_matrix(0, rows(F), N);
    vector[N] hazard = rep_vector(0, N);
    for (k in 1:5) {
      vector[rows(F)] Z = M[k] + F[, k];
      matrix[rows(F), N] left = alive .* exp(-Z * years[k][, 2]');
      taken += diag_pre_multiply(F[, k] ./ Z, alive - left);
      alive = left;
      hazard += M[k] * years[k][, 1];
    }
    matrix[U, 1 + size(stratum[1])] fates;
    fates[, 1] = -log(start * exp(-hazard));
    matrix[U, N] state = start * diag_pre_multiply(exp(-hazard), first);
    for (j in 1:size(stratum[1])) {
      fates[, j + 1] = rows_dot_product(state, taken[stratum[, j]]);
      if (j < size(stratum[1])) state = (state .* alive[stratum[, j]]) * whole;
    }
    return fates;
  }

  // The sums of runs of values, which begin at `starts`.
  vector sums(vector values, data array[] int starts) {
    vector[size(starts) - 1] out;
    for (k in 1:rows(out)) out[k] = sum(values[starts[k]:starts[k + 1] - 1]);
    return out;
  }

  array[] int runs(array[] int group) {
    array[max(group) + 1] int starts = rep_array(size(group) + 1, max(group) + 1);
    for (k in reverse(linspaced_int_array(size(group), 1, size(group)))) starts[group[k]] = k;
    return starts;
  }

  real rising(vector alpha, data vector counts) {
    return sum(lgamma(alpha + counts)) - sum(lgamma(alpha));
  }
}
data {
  int brownie, by_event, programmes;
  int n_event, n_cohort_event, n_early, n_later, n_seen, n_lengths, n_offsets, n_times, n_owner;
  int n_calendar, n_some;
  real first, whole, Linf_sd;
  vector[4] edges;
  array[n_event] int event, cohort;
  array[n_cohort_event] int cohort_event;
  vector[n_event] released, remaining, never;
  vector[n_early] early;
  matrix[n_early, n_later] totals;
  array[n_some] int some;
  array[n_seen] int seen_cell;
  vector[n_seen] seen;
  row_vector[8] early_times, early_weights;
  vector[n_lengths] lengths;
  vector[n_offsets] offsets;
  row_vector[n_times] times;
  array[n_owner] int owner;
  array[n_event * (1 - brownie)] int path;
  vector[n_offsets * (1 - brownie)] shares;
  matrix[n_event * brownie, n_lengths] start;
  array[n_event * brownie, n_later] int stratum;
  array[n_owner * brownie] int stratum_time;
}
transformed data {
  int U = n_event;
  int E = n_early;
  array[E + 1] int events = runs(event);
  array[n_cohort_event + 1] int cohorts = runs(cohort);
  array[E + 1] int cohorts_of_events = runs(cohort_event);
  vector[n_some] some_totals = to_vector(totals)[some];
  array[5] matrix[n_lengths * n_offsets, n_times] known = spent(lengths, offsets, edges, times,
                                                                80.3, 0.848);
  int N = n_lengths * brownie;
  matrix[N, N] known_first = transition(lengths[1:N], first, Linf_sd, 80.3, 0.848);
  matrix[N, N] known_whole = transition(lengths[1:N], whole, Linf_sd, 80.3, 0.848);
}
parameters {
  vector<offset=log(1.5)>[5] log_M;
  matrix<offset=log(0.5)>[programmes, 5] log_F;
  real<lower=0, upper=1> reporting;
  vector[2 * by_event] growth;  // standardised log Linf and log K
  vector[3 * by_event] log_noise;
  vector[brownie] log_time_sd;
  sum_to_zero_vector[brownie ? n_calendar : 1] effects;
}
model {
  vector[5] M = exp(log_M);
  matrix[programmes, 5] F = exp(log_F);
  real Linf = by_event ? 80.3 * exp(0.009 * growth[1]) : 80.3;
  real K = by_event ? 0.848 * exp(0.05 * growth[2]) : 0.848;
  vector[E] wanted = early / reporting;
  vector[E] rate;  // the mixing-period F, times its span
  vector[U] caught;
  matrix[U, n_later] later;
  log_M ~ normal(log(1.5), 1);
  to_vector(log_F) ~ normal(log(0.5), 1);
  reporting ~ beta(55.9352, 40.5048);
  growth ~ std_normal();

  if (brownie) {
    log_time_sd ~ normal(log(0.5), 0.5);
    effects ~ normal(0, exp(log_time_sd[1]));
    target += log_time_sd[1];  // one of the effects is not free
    matrix[n_owner, 5] timed = diag_pre_multiply(exp(effects)[stratum_time], F[owner]);
    matrix[U, n_later + 1] fates;
    if (by_event)
      fates = project(spent(lengths, offsets, edges, times, Linf, K),
                      transition(lengths, first, Linf_sd, Linf, K),
                      transition(lengths, whole, Linf_sd, Linf, K), start, stratum, M, timed);
    else
      fates = project(known, known_first, known_whole, start, stratum, M, timed);
    vector[U] z = fates[, 1];
    later = fates[, 2:];
    rate = -log1m(fmin(wanted ./ sums(released .* (1 - exp(-z)) ./ z, events), 0.95));
    for (turn in 1:3) {  // Newton's method
      vector[U] total = rate[event] + z;
      vector[U] left = exp(-total);
      vector[U] share = (1 - left) ./ total;
      caught = rate[event] .* share;
      if (turn < 3)
        rate += (wanted - sums(released .* caught, events))
                ./ sums(released .* (share + rate[event] .* (left - share) ./ total), events);
    }
  } else {
    matrix[n_owner, 8 + n_later] fates;
    if (by_event)
      fates = follow(spent(lengths, offsets, edges, times, Linf, K), shares, owner, M, F, 8);
    else
      fates = follow(known, shares, owner, M, F, 8);
    matrix[U, 8] exposure = diag_post_multiply(fates[, 1:8], early_weights / first)[path];
    matrix[E, 8] at_risk;
    row_vector[8] when = early_times / first;
    later = fates[path, 9:];
    for (e in 1:E)
      at_risk[e] = released[events[e]:events[e + 1] - 1]' * exposure[events[e]:events[e + 1] - 1];
    rate = -log1m(fmin(wanted ./ (at_risk * rep_vector(1, 8)), 0.95));
    for (turn in 1:2) {
      matrix[E, 8] terms = at_risk .* exp(-rate * when);
      vector[E] total = terms * rep_vector(1, 8);
      rate += (wanted - rate .* total) ./ (total - rate .* (terms * when'));
    }
    caught = rows_dot_product(diag_pre_multiply(rate, exp(-rate * when))[event], exposure);
  }

  vector[U] scale = (reporting * exp(-rate))[event] ./ (1 - reporting * caught);
  if (by_event) {
    vector[3] noise = exp(log_noise);
    real a = noise[1];
    real c2 = square(noise[3]);
    vector[U] fish = remaining .* scale;
    matrix[n_cohort_event, n_later] cells;
    matrix[E, n_later] means;
    matrix[E, n_later] sizes;
    vector[E] shape = rep_vector(inv_square(noise[2]), E);
    vector[E] weight = shape;
    log_noise ~ normal(log([1, 0.3, 0.3]'), [1.5, 1, 1]');
    for (k in 1:n_cohort_event)
      cells[k] = fish[cohorts[k]:cohorts[k + 1] - 1]' * later[cohorts[k]:cohorts[k + 1] - 1];
    for (j in 1:n_later) {
      vector[E] mu = sums(cells[, j], cohorts_of_events);
      vector[E] m = mu .* shape ./ weight;
      vector[E] own = a + c2 * m;
      vector[E] excess = own + (1 + c2) * mu ./ weight;
      means[, j] = mu;
      sizes[, j] = m ./ excess;
      target += dot_product(totals[, j], log(excess))
                - dot_product(sizes[, j] + totals[, j], log1p(excess));
      shape += totals[, j] ./ (1 + own);
      weight += mu ./ (1 + own);
    }
    target += rising(to_vector(sizes)[some], some_totals)
              + rising(to_vector(cells)[seen_cell] / a, seen)
              - rising(to_vector(means)[some] / a, some_totals);
  } else {
    target += dot_product(seen, log(to_vector(later)[seen_cell]))
              + dot_product(remaining - never, log(scale))
              + dot_product(never, log1m(scale .* (later * rep_vector(1, n_later))));
  }
}
