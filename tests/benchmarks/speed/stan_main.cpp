// Runs tags.stan with a dense or diagonal metric; PyStan's own interface has only the diagonal.
//   stan DATA gradient | stan DATA dense|diag CHAIN WARMUP DRAWS OUT
#include <chrono>
#include <fstream>
#include <iostream>

#include <stan/callbacks/stream_writer.hpp>
#include <stan/io/dump.hpp>
#include <stan/io/empty_var_context.hpp>
#include <stan/model/log_prob_grad.hpp>
#include <stan/services/sample/hmc_nuts_dense_e_adapt.hpp>
#include <stan/services/sample/hmc_nuts_diag_e_adapt.hpp>

#include "tags.hpp"

int main(int, char** args) {
  std::ifstream file(args[1]);
  stan::io::dump data(file);
  stan_model model(data, 0, &std::cerr);
  const std::string task = args[2];
  if (task == "gradient") {
    using clock = std::chrono::steady_clock;
    Eigen::VectorXd point = Eigen::VectorXd::Zero(model.num_params_r()), gradient;
    double least = 1e9;
    for (int k = 0; k < 30; k++) {
      const auto began = clock::now();
      stan::model::log_prob_grad<true, true>(model, point, gradient);
      least = std::min(least, std::chrono::duration<double>(clock::now() - began).count());
    }
    std::cout << least;
    return 0;
  }
  std::ofstream out(args[6]);
  stan::callbacks::stream_writer draws(out, "# ");
  stan::callbacks::writer unused;
  stan::callbacks::logger quiet;
  stan::callbacks::interrupt never;
  stan::io::empty_var_context inits;
  const int chain = std::stoi(args[3]), warmup = std::stoi(args[4]), kept = std::stoi(args[5]);
  // Stan's defaults, but for starting values within 0.5 of the priors' centres.
#define SETTINGS                                                                             \
  model, inits, 1, chain, 0.5, warmup, kept, 1, false, 0, 1, 0, 10, 0.8, 0.05, 0.75, 10, 75, \
      50, 25, never, quiet, unused, draws, unused
  namespace sample = stan::services::sample;
  return task == "dense" ? sample::hmc_nuts_dense_e_adapt(SETTINGS)
                         : sample::hmc_nuts_diag_e_adapt(SETTINGS);
}
