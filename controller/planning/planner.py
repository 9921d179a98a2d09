"""The planner's entry point: `solve` turns a situation into a policy."""

from controller.planning.kernel.solver import solve_problem
from controller.planning.policy import Policy
from controller.planning.problem import build_problem, step_edges
from controller.planning.situation import Situation

START_COST_RAISES = 5


def solve(situation: Situation) -> Policy:
    """Raises the cost of a start until the plan keeps within the starts that are left."""
    edges = step_edges(situation)
    problem = build_problem(situation, edges)
    policy = Policy(situation, edges, problem, solve_problem(problem))
    for _ in range(START_COST_RAISES):
        if situation.starts_left is None or policy.starts() <= max(situation.starts_left, 1):
            break
        costlier = problem.supply._replace(start_cost=4 * problem.supply.start_cost)
        problem = problem._replace(supply=costlier)
        del policy  # so that two are never held at once
        policy = Policy(situation, edges, problem, solve_problem(problem))
    return policy
