package odata

import (
	"slices"
	"strings"

	"manifold/broker"
)

var orderings = map[string]func(a, b int64) bool{
	"gt": func(a, b int64) bool { return a > b },
	"ge": func(a, b int64) bool { return a >= b },
	"lt": func(a, b int64) bool { return a < b },
	"le": func(a, b int64) bool { return a <= b },
}

func connect(operator token, left, right expression) (expression, error) {
	if left.kind != kindBoolean || right.kind != kindBoolean {
		return expression{}, operator.fail("%v joins booleans, not %v and %v,", operator, left.kind, right.kind)
	}
	if operator.is("and") {
		return condition(func(c broker.Candidate) bool { return left.holds(c) && right.holds(c) }), nil
	}
	return condition(func(c broker.Candidate) bool { return left.holds(c) || right.holds(c) }), nil
}

func negate(operator token, operand expression) (expression, error) {
	if operand.kind != kindBoolean {
		return expression{}, operator.fail("not takes a boolean, not %v (put a comparison in parentheses),", operand.kind)
	}
	return condition(func(c broker.Candidate) bool { return !operand.holds(c) }), nil
}

func compare(operator token, left, right expression) (expression, error) {
	if ordered, ok := orderings[strings.ToLower(operator.text)]; ok {
		if !left.fits(kindInteger) || !right.fits(kindInteger) {
			return expression{}, operator.fail("%v compares integers, not %v and %v,", operator, left.kind, right.kind)
		}
		return condition(func(c broker.Candidate) bool {
			a, b := left.evaluate(c), right.evaluate(c)
			return !a.null() && !b.null() && ordered(a.number, b.number)
		}), nil
	}
	if left.kind == kindCollection || right.kind == kindCollection {
		return expression{}, operator.fail("groups cannot be compared (write 'name' in groups)")
	}
	want := operator.is("eq")
	return condition(func(c broker.Candidate) bool { return (left.evaluate(c) == right.evaluate(c)) == want }), nil
}

// member builds "item in (list)". A list that holds nothing but groups stands for groups.
func member(operator token, item expression, list []expression) (expression, error) {
	if item.kind == kindCollection {
		return expression{}, operator.fail("groups belongs on the right of in")
	}
	if len(list) == 1 && list[0].kind == kindCollection {
		return condition(func(c broker.Candidate) bool {
			group := item.evaluate(c)
			return group.kind == kindString && slices.Contains(c.Topics, group.text)
		}), nil
	}
	literals := make(map[value]bool, len(list))
	var computed []expression
	for _, element := range list {
		switch {
		case element.kind == kindCollection:
			return expression{}, operator.fail("groups cannot be one element of a list")
		case element.literal:
			literals[element.evaluate(broker.Candidate{})] = true
		default:
			computed = append(computed, element)
		}
	}
	return condition(func(c broker.Candidate) bool {
		v := item.evaluate(c)
		return literals[v] || slices.ContainsFunc(computed, func(e expression) bool { return e.evaluate(c) == v })
	}), nil
}
