using Workerd = import "/workerd/workerd.capnp";

const config :Workerd.Config = (
  services = [
    (name = "main", worker = (
      modules = [(name = "bundle.mjs", esModule = embed "bundle.mjs")],
      bindings = [(name = "SELF", service = "main")],
      compatibilityDate = "2026-10-01",
      compatibilityFlags = ["nodejs_compat"],
    )),
    # It may connect to nothing, and has no socket to listen on.
    (name = "internet", network = (allow = [])),
  ],
);
