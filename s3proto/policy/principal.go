package policy

import (
	"slices"
	"strings"
)

type principalKind uint8

const (
	everyone principalKind = iota
	wholeAccount
	accountRoot
	userByName
	userByID
	groupByName
)

type principal struct {
	kind            principalKind
	accountID, name string
}

func (p principal) includes(who *Identity) bool {
	if p.kind != everyone && p.accountID != who.AccountID {
		return false
	}
	switch p.kind {
	case accountRoot:
		return who.Root
	case userByName:
		return p.name == who.User
	case userByID:
		return strings.EqualFold(p.name, who.UserID)
	case groupByName:
		return slices.Contains(who.Groups, p.name)
	default:
		return true
	}
}

func parsePrincipals(members map[string]any) ([]principal, bool, error) {
	value, negated, err := either(members, "Principal")
	if err != nil {
		return nil, false, err
	}
	if value != "*" {
		types, _ := value.(map[string]any)
		if len(types) == 0 || only(types, "AWS", "SGWS") != nil {
			return nil, false, invalid(`a principal must be "*" or {"AWS": ...}`)
		}
		var named []any
		for _, list := range [...]string{"AWS", "SGWS"} {
			if items, ok := types[list]; ok {
				named = append(named, asList(items)...)
			}
		}
		value = named
	}
	principals, err := each("Principal", value, parsePrincipal)
	return principals, negated, err
}

func parsePrincipal(text string) (principal, error) {
	if text == "*" {
		return principal{kind: everyone}, nil
	}
	if isAccountID(text) {
		return principal{kind: wholeAccount, accountID: text}, nil
	}
	rest, isARN := strings.CutPrefix(text, "arn:aws:iam::")
	if !isARN {
		rest, isARN = strings.CutPrefix(text, "urn:sgws:identity::")
	}
	accountID, identity, _ := strings.Cut(rest, ":")
	class, name, _ := strings.Cut(identity, "/")
	switch {
	case !isARN || !isAccountID(accountID):
	case identity == "root":
		return principal{accountRoot, accountID, ""}, nil
	case name == "" || strings.ContainsAny(name, "*?"):
	case class == "user" || class == "federated-user":
		return principal{userByName, accountID, name}, nil
	case class == "group" || class == "federated-group":
		return principal{groupByName, accountID, name}, nil
	case class == "user-uuid":
		return principal{userByID, accountID, name}, nil
	}
	return principal{}, invalid("the principal %q is not an account ID or the ARN of a root, user or group", text)
}

func isAccountID(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }
