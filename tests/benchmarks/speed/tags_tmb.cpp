// The models' likelihoods in TMB. See workloads.arrays_of for the data.
#include <TMB.hpp>

// The years spent in each class by a time, for a fish of some length.
template <class Type>
matrix<Type> spent(Type length, Type Linf, Type K, vector<Type> edges, vector<Type> times) {
  matrix<Type> years(5, times.size());
  for (int j = 0; j < times.size(); j++) {
    Type before = 0;
    for (int k = 0; k < 5; k++) {
      Type below = times(j);
      if (k < 4 && length >= edges(k)) below = 0;
      else if (k < 4 && Linf > edges(k))
        below = std::min(below, log((Linf - length) / (Linf - edges(k))) / K);
      years(k, j) = below - before;
      before = below;
    }
  }
  return years;
}

template <class Type>
matrix<Type> transition(vector<Type> lengths, Type years, Type Linf_sd, Type Linf, Type K) {
  const int N = lengths.size();
  const Type kept = exp(-K * years), v = Linf_sd * Linf_sd * tanh(K / 2) * (1 - kept * kept);
  matrix<Type> moves(N, N);
  moves.setZero();
  for (int i = 0; i < N; i++) {
    const Type m = log(1 + exp(Linf - lengths(i))) * (1 - kept);
    const Type s = sqrt(log(1.01 + v / (m * m + v / 4)));
    Type last_short = 0, last_below = 0;
    for (int j = i + 1; j < N; j++) {
      const Type gap = lengths(j) - lengths(i), z = log(gap / m) / s + s / 2;
      const Type shortfall = gap * pnorm(z) - m * pnorm(z - s);
      const Type below = (shortfall - last_short) / (lengths(j) - lengths(j - 1));
      moves(i, j - 1) = below - last_below;
      last_short = shortfall, last_below = below;
    }
    moves(i, N - 1) = 1 - last_below;
  }
  return moves;
}

template <class Type>
Type rising(Type alpha, Type count) {
  return count == 1 ? log(alpha) : lgamma(alpha + count) - lgamma(alpha);
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(brownie) DATA_INTEGER(by_event)
  DATA_SCALAR(first) DATA_SCALAR(whole) DATA_SCALAR(Linf_sd)
  DATA_VECTOR(edges) DATA_VECTOR(released) DATA_VECTOR(remaining) DATA_VECTOR(never)
  DATA_VECTOR(early) DATA_MATRIX(totals) DATA_VECTOR(seen) DATA_VECTOR(lengths)
  DATA_VECTOR(early_times) DATA_VECTOR(early_weights) DATA_VECTOR(offsets) DATA_VECTOR(times)
  DATA_IVECTOR(event) DATA_IVECTOR(cohort) DATA_IVECTOR(cohort_event) DATA_IVECTOR(owner)
  DATA_IVECTOR(seen_row) DATA_IVECTOR(seen_column)
  PARAMETER_VECTOR(log_M) PARAMETER_MATRIX(log_F) PARAMETER_VECTOR(log_noise)
  PARAMETER_VECTOR(effects)
  // Maximum likelihood holds these at their prior medians.
  const Type reporting = 0.580555, Linf = 80.3, K = 0.848;
  const int U = event.size(), E = early.size(), H = totals.cols(), N = lengths.size();
  const vector<Type> M = exp(log_M), wanted = early / reporting;
  const matrix<Type> F = log_F.array().exp().matrix();
  vector<Type> rate(E), caught(U), total(E), slope(E);  // the rate is F times its span
  matrix<Type> later(U, H);
  const auto guess = [](Type share) {
    return -log(1 - CppAD::CondExpLt(share, Type(0.95), share, Type(0.95)));
  };

  if (brownie) {
    DATA_MATRIX(start) DATA_IMATRIX(stratum) DATA_IVECTOR(stratum_time)
    matrix<Type> alive(owner.size(), N), taken(owner.size(), N), state = start;
    for (int i = 0; i < N; i++) {
      const matrix<Type> years = spent(lengths(i), Linf, K, edges, times);
      state.col(i) *= exp(-(M * years.col(0).array()).sum());
      for (int s = 0; s < owner.size(); s++) {
        alive(s, i) = 1, taken(s, i) = 0;
        for (int k = 0; k < 5; k++) {
          if (years(k, 1) == 0) continue;
          const Type f = F(owner(s), k) * exp(effects(stratum_time(s))), Z = M(k) + f;
          const Type left = alive(s, i) * exp(-Z * years(k, 1));
          taken(s, i) += f / Z * (alive(s, i) - left);
          alive(s, i) = left;
        }
      }
    }
    const vector<Type> z = -state.rowwise().sum().array().log();
    const matrix<Type> growth = transition(lengths, whole, Linf_sd, Linf, K);
    state = atomic::matmul(state, transition(lengths, first, Linf_sd, Linf, K));
    for (int j = 0; j < H; j++) {
      for (int u = 0; u < U; u++) {
        later(u, j) = state.row(u).dot(taken.row(stratum(u, j)));
        state.row(u).array() *= alive.row(stratum(u, j)).array();
      }
      state = atomic::matmul(state, growth);
    }
    total.setZero();
    for (int u = 0; u < U; u++) total(event(u)) += released(u) * (1 - exp(-z(u))) / z(u);
    for (int e = 0; e < E; e++) rate(e) = guess(wanted(e) / total(e));
    for (int turn = 0; turn < 3; turn++) {  // Newton's method
      total.setZero(), slope.setZero();
      for (int u = 0; u < U; u++) {
        const Type f = rate(event(u)), Z = f + z(u), left = exp(-Z), share = (1 - left) / Z;
        caught(u) = f * share;
        total(event(u)) += released(u) * caught(u);
        slope(event(u)) += released(u) * (share + f * (left - share) / Z);
      }
      if (turn < 2) rate += (wanted - total) / slope;
    }
  } else {
    DATA_IVECTOR(path) DATA_VECTOR(shares)
    const int Q = early_times.size();
    matrix<Type> exposure(N, Q), taken(N, H + 1), at_risk(E, Q), weights(E, Q);
    exposure.setZero(), taken.setZero(), at_risk.setZero();
    for (int p = 0; p < N; p++)
      for (int n = 0; n < shares.size(); n++) {
        const matrix<Type> years = spent(lengths(p), Linf + offsets(n), K, edges, times);
        Type alive = 0;
        for (int q = 0; q <= Q; q++) {
          alive = shares(n) * exp(-(M * years.col(q).array()).sum());
          if (q < Q) exposure(p, q) += alive * early_weights(q) / first;
        }
        for (int j = 1; j <= H; j++)
          for (int k = 0; k < 5; k++) {
            const Type span = years(k, Q + j) - years(k, Q + j - 1);
            if (span < 1e-12) continue;
            const Type Z = M(k) + F(owner(p), k), left = alive * exp(-Z * span);
            taken(p, j) += F(owner(p), k) / Z * (alive - left);
            alive = left;
          }
      }
    for (int u = 0; u < U; u++) at_risk.row(event(u)) += released(u) * exposure.row(path(u));
    const vector<Type> when = early_times / first;
    for (int e = 0; e < E; e++) {
      const vector<Type> own = at_risk.row(e);
      rate(e) = guess(wanted(e) / own.sum());
      for (int turn = 0; turn < 2; turn++) {
        const vector<Type> terms = own * exp(vector<Type>(-rate(e) * when));
        const Type sum = terms.sum();
        rate(e) += (wanted(e) - rate(e) * sum) / (sum - rate(e) * (terms * when).sum());
      }
      weights.row(e) = rate(e) * exp(vector<Type>(-rate(e) * when));
    }
    for (int u = 0; u < U; u++) {
      caught(u) = weights.row(event(u)).dot(exposure.row(path(u)));
      later.row(u) = taken.row(path(u)).tail(H);
    }
  }

  const vector<Type> escape = reporting * exp(vector<Type>(-rate));
  Type score = 0;
  if (!by_event) {
    for (int u = 0; u < U; u++) {
      const Type scale = escape(event(u)) / (1 - reporting * caught(u));
      score += (remaining(u) - never(u)) * log(scale);
      score += never(u) * log(1 - scale * later.row(u).sum());
    }
    for (int i = 0; i < seen.size(); i++) score += seen(i) * log(later(seen_row(i), seen_column(i)));
    return -score;
  }
  const Type a = exp(log_noise(0)), c2 = exp(2 * log_noise(2));
  matrix<Type> cells(cohort_event.size(), H), means(E, H);
  cells.setZero(), means.setZero();
  for (int u = 0; u < U; u++)
    cells.row(cohort(u)) +=
        remaining(u) * escape(event(u)) / (1 - reporting * caught(u)) * later.row(u);
  for (int k = 0; k < cells.rows(); k++) means.row(cohort_event(k)) += cells.row(k);
  for (int i = 0; i < seen.size(); i++)
    score += rising(cells(seen_row(i), seen_column(i)) / a, seen(i));
  for (int e = 0; e < E; e++) {
    Type shape = exp(-2 * log_noise(1)), weight = shape;
    for (int j = 0; j < H; j++) {
      const Type mu = means(e, j), y = totals(e, j), m = mu * shape / weight, own = a + c2 * m;
      const Type excess = own + (1 + c2) * mu / weight;
      score -= (m / excess + y) * log(1 + excess);
      if (y > 0) score += y * log(excess) + rising(m / excess, y) - rising(mu / a, y);
      shape += y / (1 + own), weight += mu / (1 + own);
    }
  }
  return -score;
}
