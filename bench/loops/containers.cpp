/* Ordinary C++ with the standard library, whose instructions bench/protection.sh counts. It has many locals
 * in memory, and functions that return one by name. */
#include <algorithm>
#include <cstdio>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <variant>
#include <vector>

namespace {

struct record {
    std::string name;
    long id;
    std::vector<int> tags;
};

using word_index = std::unordered_map<std::string, long>;

std::vector<std::string_view> split(std::string_view text) {
    std::vector<std::string_view> words;
    for (size_t end; (end = text.find(' ')) != text.npos; text.remove_prefix(end + 1))
        words.push_back(text.substr(0, end));
    return words;
}

record make_record(int id) {
    record made;
    made.name = "name " + std::to_string(id * 7919 % 1000) + " of a thing ";
    made.id = id;
    made.tags.assign(3, id);
    return made;
}

std::optional<long> look_up(const word_index &index, const std::string &word) {
    auto found = index.find(word);
    if (found == index.end())
        return {};
    return found->second;
}

} // namespace

int main() {
    std::vector<record> records;
    word_index index;
    std::map<long, std::shared_ptr<record>> latest;
    std::vector<std::variant<int, const char *, double>> values;
    for (int id = 0; id < 10000; id++) {
        records.push_back(make_record(id));
        for (std::string_view word : split(records.back().name))
            index[std::string(word)] += id;
        latest[id * 31 % 997] = std::make_shared<record>(records.back());
        if (id % 2)
            values.emplace_back(id);
        else
            values.emplace_back("even");
    }
    std::sort(records.begin(), records.end(), [](auto &a, auto &b) { return a.name < b.name; });
    long sum = 0;
    std::function<void(const record &)> add = [&](const record &each) {
        sum += std::max(look_up(index, each.name.substr(5, 3)).value_or(1), each.id);
    };
    std::for_each(records.begin(), records.end(), add);
    for (const auto &value : values)
        sum += static_cast<long>(value.index());
    std::printf("%ld\n", sum);
}
