/* Scalar replacement turns a struct into the pieces that are accessed, in it or in any local that it is
 * copied to or from. So each such pass is preceded by one that takes out of its reach the locals whose
 * addresses it could cut up. It follows GCC's headers. */
#pragma once

#include "gcc_memory.hpp"

namespace {

/* Some bits of a variable, and whether they are accessed as whole integer words or as anything less. */
struct Piece {
    HOST_WIDE_INT start, end;
    bool is_integer;

    bool operator<(const Piece &other) const {
        return std::tie(start, end, is_integer) < std::tie(other.start, other.end, other.is_integer);
    }
};

/* Whether a part of the type that lies at `offset` would lose its marks as that piece. A pointer has marks
 * for more uses than an integer has, but a union that is read as an integer is one. */
bool spoils_address(const Piece &piece, tree type, HOST_WIDE_INT offset) {
    HOST_WIDE_INT size = int_size_in_bytes(type) * BITS_PER_UNIT;
    if (size <= 0 || piece.end <= offset || piece.start >= offset + size)
        return false;
    if (RECORD_OR_UNION_TYPE_P(type))
        return !(piece.is_integer && TREE_CODE(type) == UNION_TYPE) && any_field(type, [&](tree field) {
            return tree_fits_shwi_p(bit_position(field)) && !DECL_BIT_FIELD(field) &&
                   spoils_address(piece, TREE_TYPE(field), offset + int_bit_position(field));
        });
    tree element = strip_array_types(type);
    if (!RECORD_OR_UNION_TYPE_P(element))
        return piece.is_integer ? POINTER_TYPE_P(element) : has_room_for_address(type);
    /* The piece covers the whole of its second element, or goes no further. */
    HOST_WIDE_INT step = int_size_in_bytes(element) * BITS_PER_UNIT;
    HOST_WIDE_INT first = offset + std::max<HOST_WIDE_INT>(piece.start - offset, 0) / step * step;
    return spoils_address(piece, element, first) ||
           (first + step < offset + size && spoils_address(piece, element, first + step));
}

/* Every piece, other than a whole pointer, that scalar replacement could make of each variable. */
class Pieces {
  public:
    explicit Pieces(function *body) {
        basic_block block;
        FOR_EACH_BB_FN(block, body) {
            for (gimple_stmt_iterator place = gsi_start_bb(block); !gsi_end_p(place); gsi_next(&place))
                if (!is_gimple_debug(gsi_stmt(place)) && !gimple_clobber_p(gsi_stmt(place)))
                    note_statement(gsi_stmt(place));
        }
        follow_copies();
    }

    bool spoil_address_in(tree local) {
        const std::set<Piece> &all = pieces[local];
        return !escaped.count(local) && std::any_of(all.begin(), all.end(), [&](const Piece &piece) {
            return spoils_address(piece, TREE_TYPE(local), 0);
        });
    }

  private:
    struct Place {
        tree variable; /* null if it is in none, or at no fixed offset, where nothing is replaced */
        HOST_WIDE_INT start, size;
    };

    static Place place_of(tree access) {
        Place place = {};
        bool reversed;
        tree whole = get_ref_base_and_extent_hwi(access, &place.start, &place.size, &reversed);
        if (whole && DECL_P(whole) && AGGREGATE_TYPE_P(TREE_TYPE(whole)))
            place.variable = whole;
        return place;
    }

    void add(tree variable, Piece piece) {
        if (piece.start < piece.end && pieces[variable].insert(piece).second)
            pending.push_back({variable, piece});
    }

    void note_access(tree access) {
        Place place = place_of(access);
        if (!place.variable)
            return;
        HOST_WIDE_INT end = place.start + place.size;
        bool is_scalar = is_gimple_reg_type(TREE_TYPE(access));
        if (place.start % POINTER_SIZE || reverse_storage_order_for_component_p(access) ||
            (is_scalar && !is_pointer(access) && !is_integer(access)))
            return add(place.variable, {place.start, end, false});
        add(place.variable, {end - end % POINTER_SIZE, end, false});
        if (is_integer(access))
            add(place.variable, {place.start, end, true});
    }

    void note_escapes(gasm *assembly) {
        for (unsigned i = 0; i < gimple_asm_ninputs(assembly); i++) {
            tree input = TREE_VALUE(gimple_asm_input_op(assembly, i));
            if (TREE_CODE(input) == ADDR_EXPR && gimple_asm_volatile_p(assembly) && !is_open_mark(assembly))
                escaped.insert(TREE_OPERAND(input, 0));
        }
    }

    void note_statement(gimple *statement) {
        if (gasm *assembly = dyn_cast<gasm *>(statement))
            note_escapes(assembly);
        walk_stmt_load_store_addr_fn note = [](gimple *, tree, tree access, void *self) {
            static_cast<Pieces *>(self)->note_access(access);
            return false;
        };
        walk_stmt_load_store_ops(statement, this, note, note);
        if (!gimple_assign_load_p(statement) || !gimple_store_p(statement))
            return;
        Place to = place_of(gimple_assign_lhs(statement)), from = place_of(gimple_assign_rhs1(statement));
        if (to.variable && from.variable) {
            copies[to.variable].push_back({to, from});
            copies[from.variable].push_back({from, to});
        }
    }

    void follow_copies() {
        while (!pending.empty()) {
            tree variable = pending.back().first;
            Piece piece = pending.back().second;
            pending.pop_back();
            for (const auto &copy : copies[variable]) {
                const Place &here = copy.first, &there = copy.second;
                HOST_WIDE_INT shift = there.start - here.start;
                add(there.variable, {std::max(piece.start, here.start) + shift,
                                     std::min(piece.end, here.start + here.size) + shift, piece.is_integer});
            }
        }
    }

    std::unordered_map<tree, std::set<Piece>> pieces;
    std::unordered_map<tree, std::vector<std::pair<Place, Place>>> copies;
    std::vector<std::pair<tree, Piece>> pending;
    std::unordered_set<tree> escaped; /* these are out of its reach already */
};

bool is_aggregate_with_address(tree local) {
    return AGGREGATE_TYPE_P(TREE_TYPE(local)) && !names_register(local) &&
           (may_hold_address(TREE_TYPE(local)) || is_aligned_storage(local));
}

/* It runs right ahead of each scalar replacement within a function, so it sees the same accesses. A local
 * that is addressable counts too, since that pass first works out again which are. */
struct KeepAddressesWhole : gimple_opt_pass {
    KeepAddressesWhole()
        : gimple_opt_pass({GIMPLE_PASS, "*tenure_whole", OPTGROUP_NONE, TV_PLUGIN_RUN, 0, 0, 0, 0, 0}, g) {}

    unsigned execute(function *body) override {
        std::vector<tree> locals = locals_across_safepoints(body, is_aggregate_with_address);
        if (locals.empty())
            return 0;
        Pieces pieces(body);
        for (tree local : locals)
            if (pieces.spoil_address_in(local))
                let_address_escape(body, local, "");
        return need_ssa_update_p(body) ? TODO_update_ssa_only_virtuals : 0;
    }
};

/* Between functions, a parameter is also cut into the pieces that its callees access, which may be in other
 * files. So none that lives across a call is left to that pass. The rule's next application frees it again.
 */
struct KeepParametersWhole : gimple_opt_pass {
    KeepParametersWhole()
        : gimple_opt_pass({GIMPLE_PASS, "*tenure_parameters", OPTGROUP_NONE, TV_PLUGIN_RUN, 0, 0, 0, 0, 0},
                          g) {}

    bool gate(function *) override {
        return optimize && flag_ipa_sra;
    }

    unsigned execute(function *body) override {
        auto is_wanted = [](tree local) {
            return TREE_CODE(local) == PARM_DECL && is_aggregate_with_address(local);
        };
        for (tree parameter : locals_across_safepoints(body, is_wanted))
            let_address_escape(body, parameter, tenure::OPEN_MARK);
        return need_ssa_update_p(body) ? TODO_update_ssa_only_virtuals : 0;
    }
};

} // namespace
